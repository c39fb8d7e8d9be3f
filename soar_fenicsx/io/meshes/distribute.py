"""`load_mesh`, where programs written for the first release import it from."""

from soar_fenicsx.case.distribution import load_mesh

__all__ = ["load_mesh"]
