// Colours for ILOC and assembly. They go by position alone, so they need no list of operations.

import { HighlightStyle, StreamLanguage, syntaxHighlighting } from "@codemirror/language";
import type { Extension } from "@codemirror/state";
import { tags } from "@lezer/highlight";

const language = StreamLanguage.define({
  startState: () => ({ wantsOpcode: true }),
  token(stream, state) {
    if (stream.sol()) state.wantsOpcode = true;
    if (stream.eatSpace()) return null;
    // In the twente dialect, `#name` among the operands is a label.
    if (!state.wantsOpcode && stream.match(/^#[A-Za-z][\w.$]*(?=\s*=>)/)) return "labelName";
    if (stream.match(/^(\/\/|#).*/)) return "comment";
    if (stream.match(/^"[^"]*"/)) return "string";
    if (stream.match(/^\$?-?\d\w*(\.\d+)?/)) return "number";
    if (state.wantsOpcode && stream.match(/^[\w.$]+(?=\s*(:|<-))/)) return "labelName";
    if (stream.match(/^[%@]?[\w.$]+/)) {
      const isOpcode = state.wantsOpcode;
      state.wantsOpcode = false;
      return isOpcode ? "keyword" : null;
    }
    if (stream.next()?.match(/[;[]/)) state.wantsOpcode = true;
    return null;
  },
  languageData: { commentTokens: { line: "//" } },
});

const style = HighlightStyle.define([
  { tag: tags.keyword, color: "#17488a" },
  { tag: tags.labelName, color: "#7a2a8c", fontWeight: "600" },
  { tag: [tags.number, tags.string], color: "#8f3b00" },
  { tag: tags.comment, color: "#2f6b3c" },
]);

export const syntax: Extension = [language, syntaxHighlighting(style)];
