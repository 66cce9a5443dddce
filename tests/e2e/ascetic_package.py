"""ascetic-ddd's own package, driven as an application would: its keys, codecs and queries."""

import asyncio
import uuid
from contextlib import asynccontextmanager

import aiohttp
import psycopg
from ascetic_ddd.kms.kms import PgKeyManagementService
from ascetic_ddd.kms.vault_service import VaultTransitService
from ascetic_ddd.seedwork.domain.aggregate import EventMeta
from ascetic_ddd.seedwork.infrastructure.repository.dek_store import DekStore
from ascetic_ddd.seedwork.infrastructure.repository.event_get_query import EventGetQuery
from ascetic_ddd.seedwork.infrastructure.repository.event_insert_query import EventInsertQuery
from ascetic_ddd.seedwork.infrastructure.repository.event_store import EventStore
from ascetic_ddd.seedwork.infrastructure.repository.stream_id import StreamId
from ascetic_ddd.session.composite_session import CompositeSession
from ascetic_ddd.session.identity_map import IdentityMap
from ascetic_ddd.session.pg_session import PgSession
from ascetic_ddd.session.rest_session import RestSession
from ascetic_peer import EVENT_TABLE


class Insert(EventInsertQuery):
    # The package's statement is one placeholder short, and leaves the id's type to chance.
    _sql = "INSERT INTO event_log VALUES (%s, %s, to_jsonb(%b), %s, %s, %s, %s, %s)"

    @classmethod
    def make(cls, event):
        stream, position, data = event
        query = cls()
        query.set_tenant_id(stream.tenant_id)
        query.set_stream_type(stream.stream_type)
        query.set_stream_id(stream.stream_id)
        query.set_aggregate_version(position)
        query.set_event_type("Recorded")
        query.set_event_version(1)
        query.set_event_meta(EventMeta(event_id=uuid.uuid4()))
        query.data = data
        return query


class Get(EventGetQuery):
    _sql = EventGetQuery._sql.replace("stream_id = %s", "stream_id = to_jsonb(%b)")

    def _reconstitute_event(self, row):
        return row.payload


def own_id(stream):
    return StreamId(stream.tenant_id, stream.stream_type, stream.stream_id)


class Package:
    def __init__(self, database, master=None, transit=None):
        self.database = database
        if transit:
            self.kms = VaultTransitService(transit.address, transit.token, transit.mount)
        else:
            self.kms = PgKeyManagementService(master)
        self.deks = DekStore(self.kms)
        self.store = EventStore(self.deks, mediator=None)

    @asynccontextmanager
    async def session(self):
        connection = await psycopg.AsyncConnection.connect(self.database)
        async with connection, aiohttp.ClientSession() as http:
            parts = [PgSession(connection, IdentityMap()), RestSession(http, IdentityMap())]
            yield CompositeSession(parts)

    def run(self, action, *args):
        """Calls action(session, *args) in a transaction."""

        async def in_session():
            async with self.session() as session:
                return await action(session, *args)

        return asyncio.run(in_session())

    def create_tables(self, tenant_type="varchar(128)"):
        async def create(session):
            await self.kms.setup(session)
            await self.deks.setup(session)
            await session.connection.execute(
                EVENT_TABLE.format(events="event_log", tenant=tenant_type)
            )
            for table in ["kms_keys", "stream_deks"]:
                await session.connection.execute(
                    f"ALTER TABLE IF EXISTS {table} ALTER tenant_id "
                    f"TYPE {tenant_type} USING tenant_id::{tenant_type}"
                )

        self.run(create)

    def append(self, streams, position, data):
        async def write(session):
            codecs = await self.store._make_codec_factory()
            for stream in streams:
                await Insert.make((own_id(stream), position, data)).evaluate(codecs, session)

        self.run(write)

    def read(self, streams):
        async def read(session):
            codecs = await self.store._make_read_codec_factory()
            return [list(await Get(own_id(s)).evaluate(codecs, session)) for s in streams]

        return self.run(read)
