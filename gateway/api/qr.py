"""QR codes, for a page to show."""

import io

import segno


def qr_svg(text: str) -> str:
    """On white whatever the page's colours, since not every camera reads an inverted one."""
    svg = io.BytesIO()
    segno.make(text, error="m").save(svg, kind="svg", light="white", xmldecl=False, omitsize=True)
    return svg.getvalue().decode()
