"""An estimate to the digits that its error supports."""

import math
from decimal import Decimal

_MOST_DIGITS = 17


def with_error(value: float, error: float | None) -> str:
    """Such as 0.08494 ± 0.00031, or (8.494 ± 0.031)e-14. The error keeps two digits."""
    if error is None or not (0 < error < math.inf and math.isfinite(value)):
        return f"{value:.10g}" + (f" ± {error:g}" if error in (0, math.inf) else "")
    exact, rough = Decimal(value), Decimal(f"{error:.1e}")
    power = max(abs(exact), rough).adjusted()
    if power - rough.adjusted() > _MOST_DIGITS - 2:
        return f"{value:.{_MOST_DIGITS}g} ± {error:.2g}"
    exact = exact.quantize(rough)
    if -4 <= power <= 5:
        return f"{exact:zf} ± {rough:f}" if error >= 1e-6 else f"{exact:zf} ± {error:.1e}"
    return f"({exact.scaleb(-power):zf} ± {rough.scaleb(-power):f})e{power}"
