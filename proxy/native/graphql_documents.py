"""What a GraphQL document asks for. Only queries of a bounded size get past here."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import orjson
from graphql import GraphQLError, Lexer, Source, Token, TokenKind, value_from_ast_untyped
from graphql.language import ast
from graphql.language.parser import Parser
from graphql.pyutils import Undefined

from proxy.core.errors import Forbidden, InvalidRequest
from proxy.core.native import GraphqlArgument, GraphqlQuery
from proxy.native.graphql_requests import MAX_DEPTH

MAX_TOKENS = 10_000
# Fragments and variables can be used many times over, so what they come to is bounded too.
MAX_FIELDS = MAX_VALUES = 20_000

# Parsers disagree on whether these end a comment or a string.
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_NESTING = {
    **dict.fromkeys((TokenKind.BRACE_L, TokenKind.BRACKET_L), 1),
    **dict.fromkeys((TokenKind.BRACE_R, TokenKind.BRACKET_R), -1),
}


class _Extent(NamedTuple):
    depth: int
    fields: int
    names: frozenset[str] = frozenset()
    """Of its outermost fields."""


def read_document(body: bytes) -> GraphqlQuery:
    envelope = orjson.loads(body)
    reader = _Reader(_parsed(envelope["query"]))
    arguments = tuple(islice(reader.arguments(envelope.get("variables", {})), MAX_VALUES + 1))
    if len(arguments) > MAX_VALUES:
        raise _invalid(f"has over {MAX_VALUES:,} values in its arguments")
    fields, type_names = frozenset(reader.fields), frozenset(reader.type_names)
    return GraphqlQuery(fields, type_names, arguments, frozenset(reader.edges))


def _parsed(text: str) -> ast.DocumentNode:
    if _CONTROL.search(text):
        raise _invalid("has a control character")
    lexer, parser, depth = Lexer(Source(text)), Parser(text, no_location=True), 0
    first_tokens = lexer.token, parser._lexer.token
    try:
        # The parser recurses, so the nesting is counted first.
        for _ in range(MAX_TOKENS):
            if (kind := lexer.advance().kind) == TokenKind.EOF:
                return parser.parse_document()
            if (depth := depth + _NESTING.get(kind, 0)) > MAX_DEPTH:
                raise _too_deep()
    except GraphQLError as error:
        line = f" (line {error.locations[0].line})" if error.locations else ""
        raise _invalid(f"is not valid: {error.message[:200]}{line}") from None
    finally:
        for token in first_tokens:
            _unlink(token)
    raise _invalid(f"has over {MAX_TOKENS:,} tokens")


def _unlink(token: Token | None) -> None:
    """Tokens point at each other. Made in a thread, they would wait for a full collection."""
    while token:
        token.prev, token.next, token = None, None, token.next


class _Reader:
    def __init__(self, document: ast.DocumentNode) -> None:
        self.fields: set[str] = set()
        """Directives too, as `@name`."""
        self.type_names: set[str] = set()
        self.edges: set[tuple[str, str]] = set()
        self._given: list[tuple[str, ast.ArgumentNode]] = []
        self._defaults: dict[str, list[ast.ValueNode]] = defaultdict(list)
        self._fragments: dict[str, ast.FragmentDefinitionNode] = {}
        self._extents: dict[str, _Extent] = {}
        operations = [each for each in map(self._take, document.definitions) if each]
        if not operations:
            raise _invalid("has no query")
        for operation in operations:
            self._link("", self._read(operation.selection_set, 0))
        for name in self._fragments:
            self._spread(name, 0)

    def arguments(self, variables: dict[str, Any]) -> Iterator[GraphqlArgument]:
        def leaves(path: tuple[str, ...], value: Any) -> Iterator[tuple[tuple[str, ...], Any]]:
            if isinstance(value, ast.VariableNode):
                name = value.name.value
                for each in [variables[name]] if name in variables else self._defaults[name]:
                    yield from leaves(path, each)
            elif members := _members(value):
                for key, each in members:
                    yield from leaves(path if key is None else (*path, key), each)
            else:
                is_literal = isinstance(value, ast.ValueNode)
                plain = value_from_ast_untyped(value) if is_literal else value
                yield path, None if plain is Undefined else plain

        for field, argument in self._given:
            for path, value in leaves((argument.name.value,), argument.value):
                yield GraphqlArgument(field, path, value)

    def _take(self, definition: ast.DefinitionNode) -> ast.OperationDefinitionNode | None:
        if isinstance(definition, ast.FragmentDefinitionNode):
            if self._fragments.setdefault(definition.name.value, definition) is not definition:
                raise _invalid("has two fragments of one name")
            self._note(definition)
            return None
        if not isinstance(definition, ast.OperationDefinitionNode):
            raise _invalid("may hold only queries and fragments")
        if definition.operation != ast.OperationType.QUERY:
            raise Forbidden(f"The proxy only reads, so a {definition.operation.value} is refused")
        for each in definition.variable_definitions or ():
            if each.default_value:
                self._defaults[each.variable.name.value].append(each.default_value)
        self._note(definition)
        return definition

    def _note(self, node: ast.SelectionNode | ast.ExecutableDefinitionNode) -> None:
        called: list[tuple[str, ast.FieldNode | ast.DirectiveNode]] = [
            (f"@{each.name.value}", each) for each in getattr(node, "directives", None) or ()
        ]
        if isinstance(node, ast.FieldNode):
            called.append((node.name.value, node))
        for name, each in called:
            self.fields.add(name)
            self._given += ((name, argument) for argument in each.arguments or ())
        if condition := getattr(node, "type_condition", None):
            self.type_names.add(condition.name.value)

    def _read(self, selections: ast.SelectionSetNode | None, above: int) -> _Extent:
        """A fragment counts as a level, which also ends one that holds itself."""
        if selections is None:
            return _Extent(0, 0)
        if above >= 2 * MAX_DEPTH:
            raise _too_deep()
        depth, fields, names = 0, 0, set[str]()
        for each in selections.selections:
            self._note(each)
            if isinstance(each, ast.FragmentSpreadNode):
                inner = self._spread(each.name.value, above + 1)
            else:
                inner = self._read(getattr(each, "selection_set", None), above + 1)
            if isinstance(each, ast.FieldNode):
                self._link(each.name.value, inner)
                inner = _Extent(inner.depth + 1, inner.fields + 1, frozenset([each.name.value]))
            depth, fields = max(depth, inner.depth), fields + inner.fields
            names |= inner.names
            if depth > MAX_DEPTH:
                raise _too_deep()
            if fields > MAX_FIELDS:
                raise _invalid(f"asks for over {MAX_FIELDS:,} fields, with its fragments filled in")
        return _Extent(depth, fields, frozenset(names))

    def _link(self, parent: str, inner: _Extent) -> None:
        self.edges.update((parent, name) for name in inner.names)

    def _spread(self, name: str, above: int) -> _Extent:
        if name not in self._fragments:
            raise _invalid(f"lacks the fragment '{name[:50]}'")
        if name not in self._extents:
            self._extents[name] = self._read(self._fragments[name].selection_set, above)
        return self._extents[name]


def _members(value: Any) -> list[tuple[str | None, Any]]:
    """Of a list or an object, in a document or in JSON. A list's have no key."""
    if isinstance(value, ast.ObjectValueNode):
        return [(each.name.value, each.value) for each in value.fields]
    if isinstance(value, dict):
        return list(value.items())
    items = value.values if isinstance(value, ast.ListValueNode) else value
    return [(None, each) for each in items] if isinstance(items, list | tuple) else []


def _too_deep() -> InvalidRequest:
    return _invalid(f"is nested over {MAX_DEPTH} deep")


def _invalid(problem: str) -> InvalidRequest:
    return InvalidRequest("query", f"The GraphQL document {problem}")
