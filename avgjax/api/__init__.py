"""The public functions and classes that join the layers below."""
