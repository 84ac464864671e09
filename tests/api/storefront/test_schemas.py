from shelfwise.api.storefront.schemas import DecideRequest

RELEASED = (
    b'{"baseline":null,"candidates":null,"context":{"a":1.0,"b":"x"},"customer_id":null,%b"exclude":null,'
    b'"item_features":null,"max_items":null,"request_id":"r","shelf":"default"}'
)


class LaterRequest(DecideRequest):
    fill: bool = False
    where: dict[str, str] | None = None


def test_a_requests_fingerprint_is_what_the_releases_hashed_even_after_fields_are_added():
    fields = {"request_id": "r", "context": {"b": "x", "a": 1}}
    for model in (DecideRequest, LaterRequest):
        assert (
            model(**fields).fingerprint() == model(**fields, deferred=False).fingerprint() == RELEASED % b""
        )
        assert model(**fields, deferred=True).fingerprint() == RELEASED % b'"deferred":true,'
    assert LaterRequest(**fields, fill=True).fingerprint() != RELEASED % b""
