# @package _global_
# The method chooses the order.
fem: auto
