"""Helpers for developers and the installer."""
