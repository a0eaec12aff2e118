"""Named tuples that compiled code takes by reference.

numba passes a tuple as all its arrays' pointers, shapes and strides: some five hundred arguments for one
remedial LP. To compile such calls takes longer than to compile the arithmetic.
"""

import zlib
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate

Bundle = TypeVar("Bundle", bound=type[tuple[Any, ...]])


class _BundleType(types.Type):  # type: ignore[misc]
    def __init__(self, bundle: Any) -> None:
        self.fields = {name: numba.typeof(value) for name, value in bundle._asdict().items()}
        # The name goes into each compiled function's symbol, so it must tell all kinds apart, and be short.
        super().__init__(f"{type(bundle).__name__}{zlib.crc32(str(self.fields).encode()):x}")

    @property
    def key(self) -> object:
        return self.name, *self.fields.items()


def bundle(kind: Bundle) -> Bundle:
    """Kernels can read its fields by name, and nothing else. The arrays in it can still be written to."""
    extending.typeof_impl.register(kind)(lambda value, _: _BundleType(value))
    return kind


def _model(manager: Any, kind: _BundleType) -> Any:
    layout = ir.LiteralStructType([manager.lookup(each).get_value_type() for each in kind.fields.values()])
    return extending.models.PrimitiveModel(manager, kind, layout.as_pointer())


def _unbox(kind: _BundleType, value: Any, call: Any) -> Any:
    """Onto the stack of the call from Python, which holds the tuple until the kernel returns."""
    builder = call.builder
    memory = cgutils.alloca_once(builder, call.context.get_value_type(kind).pointee)
    failed = cgutils.false_bit
    for place, field in enumerate(kind.fields.values()):
        native = call.unbox(field, call.pyapi.tuple_getitem(value, place))
        builder.store(native.value, cgutils.gep_inbounds(builder, memory, 0, place))
        failed = builder.or_(failed, native.is_error)
    return extending.NativeValue(memory, is_error=failed)


@extending.infer_getattr
class _FieldTypes(AttributeTemplate):  # type: ignore[misc]
    key = _BundleType

    def generic_resolve(self, kind: _BundleType, name: str) -> Any:
        return kind.fields.get(name)


def _field(context: Any, builder: Any, kind: _BundleType, memory: Any, name: str) -> Any:
    value = builder.load(cgutils.gep_inbounds(builder, memory, 0, list(kind.fields).index(name)))
    # Otherwise each store to an array would seem to change it, and no loop would vectorise.
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


extending.register_model(_BundleType)(_model)
extending.unbox(_BundleType)(_unbox)
extending.lower_getattr_generic(_BundleType)(_field)
