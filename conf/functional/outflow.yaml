# @build mdfem:Outflow
# What flows out through a part of the boundary.
name: outflow
# name: G(u) = −∫ a·∂u/∂n over this part of the boundary
through: ???
