from ecgspca.io.recording import Recording

__all__ = ["Recording"]
