"""Makes the top-level ``kernels`` folder importable as ``fastcost.kernels`` in a checkout.

An installed copy has a real ``fastcost/kernels`` package, which takes precedence over this file.
"""

from pathlib import Path

__path__ = [str(Path(__file__).resolve().parent.parent / "kernels")]
