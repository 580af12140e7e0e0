"""Chooses the kind of `LiveInput` for the SOURCE that `watch` is given.

An mqtt:// URL is a subscription, and a folder or a pattern is read file by file. Anything else is
text: from stdin, a pipe, a compressed file, or a file that is followed.
"""

import os
import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path

from tegstream.common.errors import UsageError
from tegstream.common.notices import Notices
from tegstream.formats.columns.meters import MeterNames
from tegstream.formats.history import lone_name
from tegstream.formats.io.files import STDIN, source_name
from tegstream.formats.options import ReadOptions
from tegstream.formats.reader import Reader
from tegstream.live.sources.arrivals import Place, is_pattern
from tegstream.live.sources.broker import SCHEMES, Address, Certificates, Subscription
from tegstream.live.sources.feed import LiveInput, TextFeed
from tegstream.live.sources.folder import FolderFeed
from tegstream.live.sources.follow import Archive, Follower
from tegstream.live.sources.mqtt import MqttFeed
from tegstream.live.sources.payloads import Payloads
from tegstream.live.sources.source import Source, Stream
from tegstream.models.fleet import Fleet


@dataclass
class FeedOpener:
    fleet: Fleet
    flags: ReadOptions
    notices: Notices
    names: MeterNames
    _: KW_ONLY
    follow: bool
    resumable: bool  # there is saved state
    ours: Sequence[str]  # this process's own files, which are never input
    certificates: Certificates

    def open(self, source: str) -> LiveInput:
        if source.lower().startswith(SCHEMES):
            return self._mqtt(Address.parse(source))
        if scheme := re.match(r"[A-Za-z][\w+]*://", source):
            raise UsageError(
                f"{scheme[0]} cannot be watched. The only URLs are mqtt:// and mqtts://."
            )
        if source != STDIN and (
            os.path.isdir(source) or source.endswith("/") or is_pattern(source)
        ):
            return self._folder(source)
        return self._text(source)

    def _mqtt(self, address: Address) -> LiveInput:
        is_undated = {model.interval_micros for model in self.fleet.values()} == {0}
        payloads = Payloads(
            self.flags,
            self.notices,
            self.names,
            remembered=dict(self.fleet.reading),
            known_meters=self.fleet.meters,
            one_topic=not {"+", "#"} & set(address.topic),
            by_count=is_undated and not self.flags.interval,
        )
        subscription = Subscription(address, self.certificates)
        return MqttFeed(
            subscription, payloads, self.notices, resumable=self.resumable, follow=self.follow
        )

    def _folder(self, source: str) -> LiveInput:
        return FolderFeed(
            Place(source, self.ours),
            self.flags,
            self.notices,
            self.names,
            remembered=dict(self.fleet.reading),
            known_meters=self.fleet.meters,
            follow=self.follow,
        )

    def _text(self, file: str) -> LiveInput:
        def make_reader(notices: Notices, names: MeterNames) -> Reader:
            return Reader(
                source_name(file),
                self.flags,
                notices,
                names,
                lone_name=lone_name(file, self.fleet.meters),
                remembered=dict(self.fleet.reading),
                known_meters=self.fleet.meters,
                live=True,
            )

        source = self._bytes(file)
        live_input = TextFeed(
            source, make_reader, self.notices, self.names, resumable=self.resumable
        )
        live_input.is_of_one_meter = lone_name(file, self.fleet.meters) is not None
        return live_input

    def _bytes(self, file: str) -> Source:
        path = Path(file)
        if file == STDIN:
            return Stream(0, source_name(file))
        if path.is_fifo() or path.is_char_device():
            return Stream(os.open(path, os.O_RDONLY), file)
        if path.suffix.lower() == ".gz":
            return Archive(file, self.notices, ours=self.ours)
        return Follower(file, self.notices, follow=self.follow, ours=self.ours)
