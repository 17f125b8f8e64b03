# @build mdfem:MeshFile
# Triangles or tetrahedra from domain.path.
name: file
# path: The mesh file
path: ???
