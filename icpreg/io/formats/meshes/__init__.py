"""OBJ, OFF, STL, glTF, 3MF, STEP and VTK."""
