# @package _global_
# Terms, rules and meshes chosen from computed terms.
method: adaptive_mdfem
