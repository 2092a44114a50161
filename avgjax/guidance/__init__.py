"""The closed loop: a spacecraft that plans again from where it finds itself."""
