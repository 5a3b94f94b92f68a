"""XML, by the kind of document that it is."""

import re
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from gateway._core.text import shown
from gateway._importer.context import Context
from gateway._importer.formats.entsoe import read_entsoe
from gateway._importer.formats.green_button import is_green_button, read_green_button
from gateway._importer.series import TimedRows


def read_xml(text: str, context: Context) -> list[TimedRows]:
    try:
        root = fromstring(re.sub(r"^<\?xml [^>]*>", "", text).lstrip(), forbid_dtd=True)
    except (ParseError, DefusedXmlException, ValueError) as error:
        is_page = re.match(r"(?i)<(!doctype html|html|table)", text)
        found = "a web page" if is_page else "damaged, or has a DTD"
        raise context.error(
            f"this is not a document in plain XML: it is {found} ({shown(str(error))}). Fetch it again, or "
            "save it as CSV."
        ) from None
    name = root.tag.rpartition("}")[2]
    if name.endswith("_MarketDocument"):
        return [read_entsoe(root, context)]
    if is_green_button(root):
        return read_green_button(root, context)
    raise context.error(
        f"the format is unknown: the XML document {shown(name)} is not ENTSO-E's prices or Green Button. "
        "Export the data as CSV."
    )
