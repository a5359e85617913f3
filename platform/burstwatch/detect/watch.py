"""Where the released manual has `Watch`."""

from burstwatch.watch import Watch

__all__ = ["Watch"]
