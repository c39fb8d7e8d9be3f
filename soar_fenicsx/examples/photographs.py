"""The frames that the cameras of an example would take of its true source."""

import math

import numpy as np
import scipy

from soar_fenicsx.case.simulating import simulated_noise, true_source
from soar_fenicsx.case.study import Study
from soar_fenicsx.formats.camera.pinhole import Pinhole
from soar_fenicsx.formats.tables import write_csv
from soar_fenicsx.pde.body import Body
from soar_fenicsx.physics.simulation import perturbed
from soar_fenicsx.regularization.operator import Array

# A cooled CCD: read noise in counts, and hits in a long exposure.
_READ_NOISE, _COSMIC_RAYS = 4.0, 5
# An uncooled infrared camera: its noise in kelvin, and the blur of its lens in pixels.
_THERMAL_NOISE, _BLUR = 0.04, 0.7


def photograph_light(study: Study) -> None:
    """Write each camera's images, and the same light on the whole skin as data.csv."""
    import tifffile

    random, (views, table) = np.random.default_rng(0), _scene(study, (180, 70))
    for camera, view in zip(study.case.camera, views, strict=True):
        keys = camera.model_dump()
        for file, exitance in zip(keys["images"].values(), view, strict=True):
            # From photons/s/mm² to photons/s/cm²/sr.
            signal = np.nan_to_num(exitance).clip(0) * 100 / math.pi / keys["radiance_per_count"]
            counts = random.poisson(signal) + random.normal(keys["dark"], _READ_NOISE, signal.shape)
            counts.flat[random.choice(counts.size, _COSMIC_RAYS)] += 20_000
            tifffile.imwrite(study.folder / file, counts.round().clip(0, 65535).astype(np.uint16))
    write_csv(study.folder / "data.csv", table)


def photograph_heat(study: Study) -> None:
    """Write a radiometric image of the part before its surroundings, in hundredths of a kelvin."""
    import tifffile

    [camera], [[sharp]] = study.case.camera, _scene(study, (120, 160))[0]
    room = study.case.boundary["default"].ambient
    blurred = scipy.ndimage.gaussian_filter(np.where(np.isnan(sharp), room, sharp), _BLUR)
    kelvin = np.random.default_rng(0).normal(blurred + 273.15, _THERMAL_NOISE)
    tifffile.imwrite(study.folder / str(camera.images), np.rint(100 * kelvin).astype(np.uint16))


def _scene(study: Study, shape: tuple[int, int]) -> tuple[list[Array], dict[str, Array]]:
    """From a finer mesh: images (band, row, column) with NaN beside the body, and a noisy table."""
    surface, given = Body(study.geometry.loaded.mesh).surface, study.case.simulate
    poses = [c.given("position", "look_at", "up", "pixel_size") for c in study.case.camera]
    cameras = [Pinhole.aimed(**pose, shape=shape) for pose in poses]
    depths = [camera.depth(surface.corners) for camera in cameras]
    seen = [camera.points(depth, depth > 0) for camera, depth in zip(cameras, depths, strict=True)]
    setup = study.setup_on(study.geometry.refined(given.refine))
    blank, names = setup.blank(np.concatenate([*seen, surface.all_points]), None)
    problem = setup.problem([blank])
    source = true_source(study, problem)
    assert source is not None
    values = problem.respond(source).reshape(-1, len(names))
    *pixels, nodal = np.split(values, np.cumsum([len(points) for points in seen]))
    views = [np.full((len(names), *shape), np.nan) for _ in cameras]
    for view, depth, own in zip(views, depths, pixels, strict=True):
        view[:, depth > 0] = own.T
    noisy = perturbed(nodal, simulated_noise(study), given.distribution, given.seed)
    return views, dict(zip([*"xyz", *names], [*surface.all_points.T, *noisy.T], strict=True))
