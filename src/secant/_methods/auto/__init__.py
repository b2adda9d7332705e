"""The default method. docs/methods.md describes each of its ideas."""
