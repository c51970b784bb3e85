"""Reads users' files and checks their columns."""
