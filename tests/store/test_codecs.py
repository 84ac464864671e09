"""Whatever has become of stored bytes, reading them gives a result or a clear refusal."""

import gzip
import io
import zlib
from functools import cache
from pathlib import Path

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from loadtest.studies.in_memory_shelf import InMemoryShelf
from shelfwise.editing.history_uploads import prepare_history
from shelfwise.editing.upload_options import UploadOptions
from shelfwise.errors import Corrupt, Invalid, NewerFormat
from shelfwise.policies.decider import Decision
from shelfwise.store.backup.archive import verified
from shelfwise.store.codecs.decisions import Envelope, pack_record, unpack_record
from shelfwise.store.codecs.log_entries import unpack_entry
from shelfwise.validation import PRINTABLE
from tests.conftest import ROOT
from tests.support import laptops, mutations_of, shelf_of

SHELF = shelf_of(laptops())


def record_of(ids, bin_=3, **marks):
    envelope = Envelope(b"t" * 8, b"r" * 24, "ucb", 1, 7, 2, 9, SHELF.encoder.layout, **marks)
    table = SHELF.table[:, np.arange(len(ids)) % 4]
    decision = Decision(np.empty(0), table, np.array([[120.0], [1.0]]), bin_, 1.5)
    return envelope, table, bytes(8) + pack_record(envelope, decision, ids)


@cache
def block():
    history = b"decision_id,item_id,price,chosen\n1,a1,9,1\n1,a2,12,0\n2,a3,11,0"
    return prepare_history(history, UploadOptions(), InMemoryShelf(laptops()).base).history.chunks[0]


@given(
    st.lists(st.from_regex(PRINTABLE, fullmatch=True).filter(bool), max_size=5),
    st.integers(0, 2**32 - 1),
    st.fixed_dictionaries({"customer": st.integers(0, 2**32 - 1), "is_deferred": st.booleans()}),
)
def test_a_record_comes_back_as_it_was(ids, bin_, marks):
    envelope, table, stored = record_of(ids, bin_, **marks)
    record = unpack_record(stored, SHELF.encoder)
    assert (record.envelope, record.ids, record.bin, record.lower_bound) == (envelope, ids, bin_, None)
    np.testing.assert_array_equal(record.table, table)


@settings(max_examples=500)
@given(st.data())
def test_any_log_entry_is_read_or_refused(data):
    entry = data.draw(
        st.binary()
        | mutations_of(b"d\x01" + record_of(["a1", "a2"])[2])
        | mutations_of(block())
        | mutations_of(zlib.decompress(block()[1:])).map(lambda inside: b"h" + zlib.compress(inside))
    )
    try:
        found = unpack_entry(entry, SHELF.encoder)
    except Corrupt as error:
        found = str(error)
    assert found


@settings(max_examples=100)
@given(mutations_of(b"d\x01" + record_of(["a1", "a2"])[2]))
def test_no_record_stops_learning(entry):
    in_memory = InMemoryShelf(laptops(mode="thompson"))
    in_memory.learn(
        [entry, b"d\x00" + record_of(["a3"])[2]] if entry[:1] == b"d" else [b"d\x00" + record_of(["a3"])[2]]
    )
    snapshot = in_memory.progress.learner.snapshot
    assert snapshot.observations >= 1
    assert np.isfinite(snapshot.fit.mean).all()


@settings(max_examples=200)
@given(st.data())
def test_any_backup_is_verified_or_refused(data):
    whole = (ROOT / "tests/data/format-1.backup.gz").read_bytes()
    damaged = data.draw(
        st.binary() | mutations_of(whole) | mutations_of(gzip.decompress(whole)).map(gzip.compress)
    )
    try:
        assert verified(io.BytesIO(damaged), Path("backup")).keys() <= {"laptops"}
    except (Invalid, NewerFormat) as error:
        assert "backup" in str(error)  # noqa: PT017
