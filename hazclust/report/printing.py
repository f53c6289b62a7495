"""The former home of frames/printing.py."""

from hazclust.frames.printing import printable

__all__ = ["printable"]
