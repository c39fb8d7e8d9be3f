"""A script that draws a plate with round corners and two bolt holes:  draw_part.py FILE.step"""

import sys

import gmsh

if __name__ == "__main__":
    gmsh.initialize(readConfigFiles=False)
    shapes = gmsh.model.occ
    bolts = [(2, shapes.addDisk(x, 18, 0, 2.5, 2.5)) for x in (7, 53)]
    face, _ = shapes.cut([(2, shapes.addRectangle(0, 0, 0, 60, 36, roundedRadius=5))], bolts)
    shapes.extrude(face, 0, 0, 10)
    shapes.synchronize()
    gmsh.write(sys.argv[1])
    gmsh.finalize()
