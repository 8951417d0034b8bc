// Parsing a block of whole lines into entries. Blocks are independent, so any thread may take any.
#pragma once

#include <limits>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include "core/types.hpp"
#include "text/cells.hpp"

namespace ttals::text {

constexpr Count kMaxLineBytes = Count{1} << 20;
constexpr Index kMaxIndex = std::numeric_limits<Index>::max();

struct Dialect {
  int order = 0;  // indices in a row; 0 for bare values, of which a line may hold any number
  bool has_values = true;  // if not, every value is 1
  char separator = kBlanks;
  char decimal_mark = '.';  // the other of '.' and ',' serves too, unless it may group thousands
  bool is_complex = false;  // a row then ends in one value's real and imaginary parts

  int parts() const { return is_complex ? 2 : 1; }
  int width() const { return order + (has_values ? parts() : 0); }
};

// Room for the entries. Entry e has its index along mode m at indices[m * stride + e].
struct Columns {
  Index* indices;
  Count stride;
  double* values;  // (capacity, parts)
  Count capacity;
};

// An extreme index of a mode, and the first line that holds it. Lines count from 1.
struct Extreme {
  Count index;
  Count line;
};

struct Summary {
  Count entries = 0;
  Count lines = 0;
  std::vector<Extreme> lowest;  // by mode
  std::vector<Extreme> highest;
};

struct BadLine : std::runtime_error {
  BadLine(Count line, const std::string& cause) : std::runtime_error(cause), line(line) {}
  Count line;
};

// The capacity that `parse_rows` needs. It is tight for a block that holds only rows.
Count capacity_for(std::string_view text, const Dialect& dialect);

// Stores the entries of `text`, with their indices as written, or throws BadLine, as it does
// if they outgrow the capacity. A line ends with LF, CRLF, CR or the text.
Summary parse_rows(std::string_view text, const Dialect& dialect, const Columns& columns);

}  // namespace ttals::text
