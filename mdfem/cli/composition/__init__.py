"""From a config file and key=value words to the config that Hydra composes."""
