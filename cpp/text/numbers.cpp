#include "text/numbers.hpp"

#include <algorithm>
#include <charconv>
#include <clocale>
#include <cstdlib>
#include <memory>
#include <string>

namespace ttals::text {
namespace {

using std::string_view;

// Removes the first character if it is one of `choices`.
bool take(string_view& text, string_view choices) {
  const bool found =
      !text.empty() && std::find(choices.begin(), choices.end(), text.front()) != choices.end();
  text.remove_prefix(found ? 1 : 0);
  return found;
}

string_view take_digits(string_view& text) {
  const string_view digits =
      text.substr(0, std::find_if_not(text.begin(), text.end(), is_digit) - text.begin());
  text.remove_prefix(digits.size());
  return digits;
}

// Several times as fast as strtod, but it takes fewer spellings, and some libraries lack it.
std::optional<double> parse_standard([[maybe_unused]] string_view number) {
#ifdef __cpp_lib_to_chars
  double value = 0;
  const char* end = std::to_address(number.end());
  const auto [stop, error] = std::from_chars(std::to_address(number.begin()), end, value);
  if (error == std::errc() && stop == end) return value;
#endif
  return std::nullopt;
}

}  // namespace

std::optional<double> parse_number(string_view cell) {
  constexpr string_view kTypesetMinus = "\xe2\x88\x92";
  const bool typeset = cell.starts_with(kTypesetMinus);
  const double sign = typeset || cell.starts_with('-') ? -1 : 1;
  cell.remove_prefix(typeset ? kTypesetMinus.size() : 0);
  if (!typeset) take(cell, "+-");

  string_view rest = cell;
  const string_view whole = take_digits(rest);
  const string_view fraction = take(rest, ".,") ? take_digits(rest) : "";
  if (whole.empty() && fraction.empty()) return std::nullopt;
  string_view exponent = "0";
  if (take(rest, "eEdD")) {
    exponent = rest;
    take(rest, "+-");
    if (take_digits(rest).empty()) return std::nullopt;
  }
  if (!rest.empty()) return std::nullopt;

  if (const auto value = parse_standard(cell)) return sign * *value;
  std::string respelled(whole);
  respelled.append(std::localeconv()->decimal_point).append(fraction).append("e").append(exponent);
  return sign * std::strtod(respelled.c_str(), nullptr);
}

bool may_group_thousands(string_view number, char mark) {
  while (!number.empty() && !is_digit(number.front()) && number.front() != mark) {
    number.remove_prefix(1);  // the sign
  }
  const string_view lead = take_digits(number);
  return !lead.empty() && lead.size() <= 3 && lead.front() != '0' && take(number, {&mark, 1}) &&
         take_digits(number).size() == 3 && number.empty();
}

}  // namespace ttals::text
