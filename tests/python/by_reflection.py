"""Uses the coordinator at HOST:PORT with grpcio's defaults, knowing only what reflection tells."""

import sys

import grpc
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message_factory import GetMessageClass
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

channel = grpc.insecure_channel(sys.argv[1], options=[("grpc.enable_http_proxy", 0)])
database = ProtoReflectionDescriptorDatabase(channel)
service = DescriptorPool(database).FindServiceByName("topkd.v1.TopkdService")


def call(name, *requests):
    method = service.FindMethodByName(name)
    shape = "_".join("stream" if it else "unary" for it in (method.client_streaming, method.server_streaming))
    request_type = GetMessageClass(method.input_type)
    invoke = getattr(channel, shape)(
        f"/{service.full_name}/{name}",
        request_type.SerializeToString,
        GetMessageClass(method.output_type).FromString,
    )
    messages = (request_type(collection="python", **fields) for fields in requests)
    return invoke(messages if method.client_streaming else next(messages), timeout=120)


assert "grpc.health.v1.Health" in database.get_services()
call("CreateCollection", {})
long_text = bytes(range(256)) * 20_000
half = len(long_text) // 2
written = call(
    "Upsert",
    {"documents": [{"id": "a", "text": b"banana"}, {"id": "long", "text": long_text[:half], "more": True}]},
    {"documents": [{"text": long_text[half:]}, {"id": "b", "text": b"bandana"}]},
)
assert written.added == 3
assert b"".join(message.text for message in call("Get", {"id": "long"})) == long_text

for message in call("Search", {"pattern": b"ana", "checkpoint": written.checkpoint}):
    for hit in message.hits:
        print(hit.id, hit.count)
try:
    list(call("Search", {"pattern": b""}))
except grpc.RpcError as error:
    print(error.code().name)
