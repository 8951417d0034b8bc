#include "text/format.hpp"

#include <charconv>

namespace ttals::text {

std::string format_rows(const Index* indices, const double* values, int order, Count count) {
  constexpr Count kIndexBytes = 11;  // -2147483647
  constexpr Count kValueBytes = 24;  // -2.2250738585072014e-308
  std::string text(count * (order * (kIndexBytes + 1) + kValueBytes + 1), '\0');
  char* at = text.data();
  for (Count entry = 0; entry < count; ++entry) {
    for (int mode = 0; mode < order; ++mode) {
      at = std::to_chars(at, at + kIndexBytes, Count{indices[mode * count + entry]} + 1).ptr;
      *at++ = ' ';
    }
    at = std::to_chars(at, at + kValueBytes, values[entry]).ptr;
    *at++ = '\n';
  }
  text.resize(at - text.data());
  return text;
}

}  // namespace ttals::text
