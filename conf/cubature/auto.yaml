# The method's own choice.
name: auto
