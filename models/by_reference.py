"""Passing a named tuple of arrays to compiled functions as one pointer.

Numba passes a tuple field by field, and an array as seven words. The search's state is some thirty arrays that go
through ten levels of calls, so that would be most of the code that Numba has to compile. With a Numba that lacks what
this module needs, the tuple is passed in that slower way.
"""

from __future__ import annotations

from typing import Any, TypeVar

from numba import typeof, types
from numba.extending import typeof_impl

Class = TypeVar("Class", bound=type)


class _Reference(types.Type):
    """The type of a pointer to a named tuple."""

    def __init__(self, fields: Any) -> None:
        self.fields = fields
        super().__init__(f"&{fields}")


def by_reference(named_tuple: Class) -> Class:
    """Mark a named tuple that Python makes. Compiled code can read its fields by name, but not unpack or return it."""
    if not _TAUGHT:
        return named_tuple

    @typeof_impl.register(named_tuple)
    def _type_of(value: Any, _: Any) -> _Reference:
        return _Reference(types.BaseTuple.from_types([typeof(field) for field in value], named_tuple))

    return named_tuple


def _teach_numba() -> None:
    """Tell Numba how to make a reference and read its fields. This needs parts of Numba that may change."""
    from numba.core.cgutils import alloca_once_value, gep_inbounds
    from numba.core.imputils import impl_ret_borrowed
    from numba.core.typing.templates import AttributeTemplate
    from numba.extending import NativeValue, infer_getattr, lower_getattr_generic, models, register_model, unbox

    @register_model(_Reference)
    class _Pointer(models.PrimitiveModel):
        def __init__(self, manager: Any, reference: _Reference) -> None:
            super().__init__(manager, reference, manager.lookup(reference.fields).get_value_type().as_pointer())

    @unbox(_Reference)
    def _from_python(reference: _Reference, value: Any, call: Any) -> Any:
        """The tuple lives on the stack until the call from Python returns."""
        native = call.unbox(reference.fields, value)

        def release() -> None:
            if call.context.enable_nrt:
                call.context.nrt.decref(call.builder, reference.fields, native.value)
            if native.cleanup is not None:
                native.cleanup()

        return NativeValue(alloca_once_value(call.builder, native.value), native.is_error, release)

    @infer_getattr
    class _FieldType(AttributeTemplate):
        key = _Reference

        def generic_resolve(self, reference: _Reference, name: str) -> Any:
            return dict(zip(reference.fields.fields, reference.fields, strict=True)).get(name)

    @lower_getattr_generic(_Reference)
    def _read_field(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
        place = reference.fields.fields.index(name)
        field = builder.load(gep_inbounds(builder, pointer, 0, place))
        return impl_ret_borrowed(context, builder, reference.fields[place], field)


try:
    _teach_numba()
except (ImportError, AttributeError):
    _TAUGHT = False
else:
    _TAUGHT = True
