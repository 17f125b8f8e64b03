# @build mdfem:MeshFile
# Triangles or tetrahedra from domain.path.
name: file
# path: The mesh file
path: ???
# flag: Whether nodes that coincide are one; unset, only between otherwise unconnected parts
merge: null
