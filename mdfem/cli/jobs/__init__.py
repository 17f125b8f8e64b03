"""Carries out composed configs, singly or as a sweep."""
