// Decimal numbers, as people and programs write them.
#pragma once

#include <optional>
#include <string_view>

namespace ttals::text {

constexpr bool is_digit(char c) { return c >= '0' && c <= '9'; }

// The double nearest to a number such as 2, +2., -.5, 1,5, 1E3 or 1D-3, which is infinite if
// the number is too large. Nothing for any other text, "nan" and "inf" included.
std::optional<double> parse_number(std::string_view cell);

// Whether `mark` could be separating thousands in a number, as the comma does in 12,345.
bool may_group_thousands(std::string_view number, char mark);

}  // namespace ttals::text
