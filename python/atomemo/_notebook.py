"""How a plugin shows in a notebook."""

from collections.abc import Mapping
from html import escape
from typing import Any

_CELL = '<{0} style="text-align:left;vertical-align:top">{1}</{0}>'


def plugin_as_html(definition: Mapping[str, Any], is_connected: bool) -> str:
    rows = [[_CELL.format("th", title) for title in ("Name", "Kind", "Description", "Parameters")]]
    for kind in ("tool", "credential", "model"):
        for feature in definition[f"{kind}s"]:
            parameters = ", ".join(
                f"{each['name']}{'' if each.get('required') else '?'}: {each['type']}"
                for each in feature.get("parameters", ())
            )
            cells = (feature["name"], kind, feature["description"]["en_US"].partition("\n")[0], parameters)
            rows.append([_CELL.format("td", escape(cell)) for cell in cells])
    title = escape(f"{definition['icon']} {definition['name']} {definition['version']}")
    body = "".join(f"<tr>{''.join(row)}</tr>" for row in rows)
    return f"<p><b>{title}</b> · {'connected' if is_connected else 'not connected'}</p><table>{body}</table>"
