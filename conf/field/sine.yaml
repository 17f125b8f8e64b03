# Products of sines, of size amplitude * j^-decay.
name: sine
