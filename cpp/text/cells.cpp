#include "text/cells.hpp"

#include <algorithm>
#include <array>

namespace ttals::text {
namespace {

using std::string_view;

bool is_blank(char c) { return c == ' ' || c == '\t'; }

string_view trim_front(string_view text) {
  while (!text.empty() && is_blank(text.front())) text.remove_prefix(1);
  return text;
}

string_view trim(string_view text) {
  while (!text.empty() && is_blank(text.back())) text.remove_suffix(1);
  return trim_front(text);
}

bool starts_comment(string_view text) {
  // A spreadsheet writes these for a broken cell, whose row must not vanish as a comment.
  constexpr std::array<string_view, 7> kBrokenCells = {"#N/A",   "#REF!", "#VALUE!", "#DIV/0!",
                                                       "#NAME?", "#NUM!", "#NULL!"};
  if (!text.starts_with('#')) return text.starts_with('%') || text.starts_with("//");
  return std::none_of(kBrokenCells.begin(), kBrokenCells.end(),
                      [&](string_view broken) { return text.starts_with(broken); });
}

// The length of the cell that starts `text`. It ends at a separator or a comment outside quotes.
std::size_t cell_length(string_view text, char separator) {
  const std::size_t closing = text.starts_with('"') ? text.find('"', 1) : 0;
  std::size_t at = closing == string_view::npos ? 0 : closing;
  for (; at < text.size() && text[at] != separator; ++at) {
    if (is_blank(text[at]) && (separator == kBlanks || text.substr(at + 1).starts_with('#'))) break;
  }
  return at;
}

string_view unquote(string_view cell) {
  const bool quoted = cell.size() >= 2 && cell.front() == '"' && cell.back() == '"';
  return quoted ? trim(cell.substr(1, cell.size() - 2)) : cell;
}

}  // namespace

void split_cells(string_view line, char separator, std::vector<string_view>& cells) {
  cells.clear();
  line = trim_front(line);
  // '%' and "//" start a comment only at the start of a line: "5 %" is not the number 5.
  while (!line.empty() && !(starts_comment(line) && (cells.empty() || line.front() == '#'))) {
    const std::size_t length = cell_length(line, separator);
    cells.push_back(unquote(trim(line.substr(0, length))));
    line = trim_front(line.substr(std::min(length + 1, line.size())));
  }
  while (!cells.empty() && cells.back().empty()) cells.pop_back();
}

}  // namespace ttals::text
