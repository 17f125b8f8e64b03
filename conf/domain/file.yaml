# Triangles or tetrahedra from domain.path.
name: file
