"""OBJ, OFF, STL and glTF."""
