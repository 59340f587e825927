// The syntax of .ro files. Every declaration is `kind Name { members }`, and declarations.ts says what the members mean.
// No text fails to parse: what fits no rule is reported to `options.fault` and skipped, so that one pass finds every fault.

{
  const { source, fault, unexpected, maxDepth } = options;
  // An action's braces must balance, in its strings too.
  const [OPEN, CLOSE] = ['"{"', '"}"'];
  let depth = 0;
  /** Whether nothing of the current declaration has been skipped. */
  let isWhole = true;

  function node(kind, members) {
    return { kind, source, at: offset(), ...members };
  }

  function skip(at, expected) {
    isWhole = false;
    unexpected(at, expected);
  }

  function checkDepth(levels) {
    if (levels > maxDepth) error(`types may nest ${maxDepth} deep`);
  }
}

File = _ all:(@(Declaration / Stray) _)* { return all.filter(Boolean); }

Declaration
  = keyword:Keyword _ name:Word _ members:Members {
      const declaration = { keyword, name, members, isWhole };
      isWhole = true;
      return declaration;
    }
  / keyword:Keyword _ name:(!Start @Word)? _ at:Here (!Opening Skipped _)* {
      unexpected(at, name ? `${OPEN} after ${keyword} ${name.text}` : `a name after "${keyword}"`);
      return name && { keyword, name, members: [], isWhole: false };
    }

Keyword = @$("model" / "type" / "input" / "api" / "event" / "cron" / "ws") !WordPart

// How a declaration begins. Inside another, it means that a "}" was forgotten.
Start = Keyword _ Word _ "{"

// Where reading goes on after a fault between declarations.
Opening = Word _ Word _ "{" / &{ return input[offset() - 1] === "\n"; } Keyword

Stray = Skipped (_ !Opening Skipped)* { unexpected(offset(), "a declaration"); }

Members = Open _ members:(!"}" !Start @(Member / BadLine) _ ([,;] _)?)* end:"}"? {
  depth--;
  if (!end) {
    isWhole = false;
    fault(offset(), `this ${OPEN} is never closed`, `add a ${CLOSE} after its last member`);
  }
  return members.filter(Boolean);
}

Open = "{" { checkDepth(++depth); }

Member = name:Word colon:(_ @":" _ / _ &LoneType / Spaces) value:Value mark:(_ @"?")? attributes:(_ @Attribute)* {
  return { name, hasColon: colon === ":", value, isOptional: mark === "?", attributes };
}

// On a later line, anything else is taken for the next field, and this one for one that lacks its type.
LoneType = [A-Z] WordPart* Spaces ![a-zA-Z:{]

Value = Type / Text / Number / List

Type = type:(@Word !(_ ":") / Object) brackets:(_ "[" _ "]")* {
  checkDepth(depth + brackets.length);
  return brackets.reduce((item) => node("array", { item }), type);
}

Object = members:Members { return node("object", { members }); }

List = "[" _ items:Items "]" { return node("list", { items }); }

Items = @(Word / Text / Number)|.., _ "," _| _ ("," _)?

Attribute = "@" _ name:Word args:(_ "(" _ @Arguments _ ")" / !(_ "(") { return []; }) {
  return { name: { ...name, at: offset() }, args };
}

// `now()` is `now`.
Arguments = (@Word (_ "(" _ ")")? / Text / Number / List)|.., _ "," _|

BadLine
  = name:Word Spaces (":" Spaces)? at:Here InLine* { skip(at, `a type or value for "${name.text}"`); }
  / InLine+ { skip(offset(), "a name"); }

InLine = !("\n" / "//" / "}" / Start) Skipped Spaces

// One token, or all that a pair of brackets holds.
Skipped = Word / Text / Block / "[" [^[\]{}:]* "]" / .

Block = Open _ (!"}" !Start Skipped _)* "}"? { depth--; }

// A word may have more than a name may, so that declarations.ts can say what is wrong with it.
Word = text:$([\p{L}_$] WordPart*) { return node("word", { text }); }

WordPart = [a-zA-Z0-9_$\-] / [\p{L}\p{M}\p{N}]

Text = '"' text:$[^"\n]* '"' { return node("text", { text }); }

Number = text:$("-"? [0-9]+ ("." [0-9]+)? ([eE] [+\-]? [0-9]+)?) !WordPart { return node("number", { text }); }

Here = "" { return offset(); }

_ = (Space / "\n" / "//" [^\n]* / BlockComment)*

Spaces = (Space / BlockComment)*

// With the no-break spaces and byte-order marks that copying and joining files leave.
Space = [ \t\u00a0\u202f\ufeff]

BlockComment = "/*" (!"*/" .)* end:"*/"? {
  if (!end) fault(offset(), "this comment is never closed", 'end it with "*/"');
}
