"""Policies around a user's own torch module."""
