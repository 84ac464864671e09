from loadtest.servers import Shelfwise
from tests.shop import Shop, assert_problem
from tests.visits import HEADER, SHELF, post, visits


def test_an_upload_that_outgrows_its_memory_is_refused_and_the_next_is_read(tmp_path):
    with Shelfwise(tmp_path, "--upload-memory-mb", 400, "--redis-timeout", 10) as server:
        shop = Shop(server, "default").put(SHELF)
        huge = f"{HEADER}\n" + "".join(f"{n},1001,9,{n % 2}\n" for n in range(3_000_000))
        assert_problem(shop.upload(huge), 413, "--upload-memory-mb")
        assert post(shop, visits(12_000)).json()["decisions"] == 12_000
