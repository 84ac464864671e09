import gzip

from tests.shop import assert_problem


def test_bodies_are_bounded_when_chunked_or_packed(shop):
    shop.put()
    assert_problem(shop.http.post("/feedback", content=(b" " * 2**16 for _ in range(20))), 413, "1 MB")
    assert_problem(shop.upload(b" " * 2**20 for _ in range(201)), 413, "200 MB")
    assert_problem(shop.upload(gzip.compress(bytes(2**20)) * 201), 413, "unpacks to more than 200 MB")
    assert (
        shop.http.post("/decide", content=iter([b'{"shelf"', f': "{shop.name}"}}'.encode()])).status_code
        == 200
    )
