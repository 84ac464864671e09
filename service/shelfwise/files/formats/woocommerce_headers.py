"""Recognising the columns of a WooCommerce export whose headers are not in English.

WooCommerce translates the headers, but neither the values nor the order of the columns.
"""

from collections.abc import Iterator, Mapping

import polars as pl

from shelfwise.errors import first_few
from shelfwise.files.tables import cells
from shelfwise.files.tables.table import Table, column_key

# These are in German, French, Spanish, Italian, Dutch, Portuguese, Polish and Turkish, parted by bars.
_HEADERS = {
    "id": "Kimlik|Identyfikator",
    "sku": "Artikelnummer|UGS|COD|REF|Stok kodu (SKU)",
    "name": "Nom|Nombre|Nome|Naam|Nazwa|İsim",
    "published": "Veröffentlicht|Publié|Publicado|Pubblicato|Gepubliceerd"
    "|Opublikowano|Opublikowany|Yayımlanmış",
    "datesalepricestarts": "Datum, an dem Angebotspreis beginnt|Date de début de promo"
    "|Día en que empieza el precio rebajado|Data di partenza del prezzo in saldo|Startdatum actieprijs"
    "|Data de preço promocional começa em|Data rozpoczęcia promocji|İndirimli fiyatın başladığı tarih",
    "datesalepriceends": "Datum, an dem Angebotspreis endet|Date de fin de promo"
    "|Día en que termina el precio rebajado|Termine data del prezzo di vendita|Einddatum actieprijs"
    "|Data de preço promocional termina em|Data zakończenia promocji|İndirimli fiyatın bittiği tarih",
    "taxclass": "Steuerklasse|Classe de TVA|Clase de impuesto|Aliquota di imposta|Belastingklasse"
    "|Classe de imposto|Klasa podatkowa|Vergi sınıfı",
    "instock": "Vorrätig|En stock|En inventario|Op voorraad|Em estoque|Em stock|W magazynie|Stokta",
    "stock": "Lager|Bestand|Inventario|Magazzino|Voorraad|Estoque|Stan magazynowy|Stok",
    "backordersallowed": "Lieferrückstände erlaubt|Lieferrückstande erlaubt"
    "|Autoriser les commandes de produits en rupture|Permitir reservas de productos agotados"
    "|Abilita gli ordini arretrati|Nabestellingen toestaan|São permitidas encomendas|Yok satmaya izin",
    "saleprice": "Angebotspreis|Tarif promo|Precio rebajado|Prezzo in offerta|Actieprijs|Preço promocional"
    "|Cena promocyjna|İndirimli satış fiyatı",
    "regularprice": "Regulärer Preis|Tarif régulier|Precio normal|Prezzo di listino|Reguliere prijs|Preço"
    "|Preço normal|Cena|Normal fiyat",
    "categories": "Kategorien|Catégories|Categorías|Categorie|Categorieën|Categorias|Kategorie|Kategoriler",
    "brands": "Marken|Marques|Marcas|Marchi|Merken|Marki|Markalar",
    "parent": "Übergeordnetes Produkt|Superior|Genitore|Hoofd|Ascendente|Nadrzędny|Ebeveyn",
}
_ENGLISH = {column_key(header): key for key, headers in _HEADERS.items() for header in headers.split("|")}
_OF_ROLE = {"price": "regularprice", "sale_price": "saleprice", "id": "sku"}

_TYPE = "^(simple|variable|variation|grouped|external)(, *(downloadable|virtual))*$"
_FLAG = r"^([01]([.,]0+)?|backorder|notify)$"
# Each of these columns is known by a pattern that all its values have, and by one that some value has.
_BY_VALUES = {
    "visibilityincatalog": ("^(visible|catalog|search|hidden)$", "."),
    "published": ("^('?-1|[012])$", "^'?-1$"),
    "instock": (_FLAG, "backorder"),
    "backordersallowed": (_FLAG, "notify"),
    "taxstatus": ("^(taxable|shipping|none)$", "taxable"),
    "parent": (".", r"^id:\d+$"),
}
# In an export of all columns, these are the positions counted from the visibility's.
_POSITIONS = {
    "name": -3,
    "published": -2,
    "datesalepricestarts": 3,
    "datesalepriceends": 4,
    "taxstatus": 5,
    "taxclass": 6,
    "instock": 7,
    "stock": 8,
    "backordersallowed": 10,
    "saleprice": 18,
    "regularprice": 19,
    "categories": 20,
    "parent": 26,
}


def translations(table: Table, mapping: Mapping[str, str]) -> dict[str, str]:
    """Map the keys of a translated export to the English ones. Return nothing for any other file."""
    if "price" in table.headers or "regularprice" in table.headers:
        return {}
    keys = [*table.headers]
    type_key = next((key for key in keys if _are_types(table.cells[key])), None)
    known = [(key, _ENGLISH[key]) for key in keys if key in _ENGLISH]
    named = {keys[0], *(english for _, english in known)}
    if type_key is None and ("id" not in named or named.isdisjoint(("published", "instock", "saleprice"))):
        return {}
    by_values = [*_by_values(table)]
    by_position = [*_by_position(table, dict(by_values))]
    mapped = [(column_key(header), _OF_ROLE[role]) for header, role in mapping.items() if role in _OF_ROLE]
    first = [(keys[0], "id")] if type_key in keys[1:2] and _all_match(table.cells[keys[0]], r"^\d+$") else []

    found = dict[str, str]()
    for key, english in [(type_key or "", "type"), *by_position, *known, *by_values, *first, *mapped]:
        is_free = english not in table.headers and english not in found.values()
        if is_free and key in table.headers and key not in (*found, *_HEADERS):
            found[key] = english
    identified = {*keys, *found.values()}
    if "regularprice" not in identified or not identified & {"id", "sku"}:
        return {}
    if not by_position:
        _warn_of_unknown_columns(table, {*found, *_HEADERS, *map(column_key, mapping)})
    return found


def _all_match(column: pl.Series, pattern: str) -> bool:
    return column.is_not_null().any() and column.str.contains(pattern).all()


def _are_types(column: pl.Series) -> bool:
    """Allow for the further types that plug-ins add."""
    sample = column.head(1_000)
    return 2 * sample.str.contains(_TYPE).sum() > len(sample)


def _by_values(table: Table) -> Iterator[tuple[str, str]]:
    for key in table.headers:
        values = table.cells[key].unique()
        for english, (every, some) in _BY_VALUES.items():
            if _all_match(values, every) and values.str.contains(some).any():
                yield key, english


def _by_position(table: Table, by_values: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    keys = [*table.headers]
    start = next((keys.index(key) for key in by_values if by_values[key] == "visibilityincatalog"), 0)
    if start < -_POSITIONS["name"] or start + _POSITIONS["parent"] >= len(keys):
        return
    found = {english: keys[start + position] for english, position in _POSITIONS.items()}
    prices = table.cells[found["regularprice"]].drop_nulls()
    if (
        _all_match(table.cells[found["taxstatus"]], "^(taxable|shipping|none)$")
        and all(_all_match(table.cells[found[each]], _FLAG) for each in ("instock", "backordersallowed"))
        and 2 * cells.looks_numeric(prices).sum() > len(prices)
    ):
        yield from ((key, english) for english, key in found.items())
        if _are_types(table.cells[keys[1]]) and start > -_POSITIONS["name"] + 2:
            yield keys[2], "sku"


def _warn_of_unknown_columns(table: Table, known: set[str]) -> None:
    """Name the other columns of numbers, since a flag, a stock count or a sale price may be among them."""
    unknown = [
        header
        for key, header in table.headers.items()
        if key not in known
        and table.cells[key].is_not_null().any()
        and cells.looks_numeric(table.cells[key]).all()
    ]
    warning = (
        f"{first_few('Column', unknown)}: the header is not known. If one says whether an item is for "
        "sale, or which price applies, map it to that role, or export all columns."
    )
    if unknown and warning not in table.warnings:
        table.warnings.append(warning)
