// Cutting a line of a table into cells.
#pragma once

#include <string_view>
#include <vector>

namespace ttals::text {

// As a separator, it stands for any run of spaces and tabs.
constexpr char kBlanks = ' ';

// Sets `cells` to those of `line`, without their padding and quotes, and without empty ones at the
// end. So a blank line, a comment or a spreadsheet's empty row has none.
void split_cells(std::string_view line, char separator, std::vector<std::string_view>& cells);

}  // namespace ttals::text
