// A libFuzzer target. The first byte picks a dialect, and the rest is the text. Beyond what the
// sanitizers see, the fast path must agree with the general one, and entries must survive writing.
#include <bit>
#include <cstdint>
#include <cstdlib>
#include <string>
#include <vector>

#include "text/format.hpp"
#include "text/rows.hpp"

namespace {

using namespace ttals;
using namespace ttals::text;

struct Outcome {
  std::vector<Index> indices;  // (order, entries)
  std::vector<std::uint64_t> value_bits;
  std::vector<Count> extremes;
  std::string written;
  std::string fault;
  bool operator==(const Outcome&) const = default;
};

Outcome parse(std::string_view text, const Dialect& dialect) {
  // Allocations of the exact size, so that AddressSanitizer sees any step past an end.
  const std::vector<char> exact(text.begin(), text.end());
  const Count capacity = capacity_for(text, dialect);
  std::vector<Index> indices(dialect.order * capacity);
  std::vector<double> values(capacity);
  Outcome outcome;
  try {
    const Summary summary = parse_rows({exact.data(), exact.size()}, dialect,
                                       {indices.data(), capacity, values.data(), capacity});
    for (int mode = 0; mode < dialect.order; ++mode) {
      const auto first = indices.begin() + mode * capacity;
      outcome.indices.insert(outcome.indices.end(), first, first + summary.entries);
      for (const Extreme extreme : {summary.lowest[mode], summary.highest[mode]}) {
        outcome.extremes.insert(outcome.extremes.end(), {extreme.index, extreme.line});
      }
    }
    for (Count entry = 0; entry < summary.entries; ++entry) {
      outcome.value_bits.push_back(std::bit_cast<std::uint64_t>(values[entry]));
    }
    std::vector<Index> from_zero = outcome.indices;
    for (Index& index : from_zero) --index;
    outcome.written = format_rows(from_zero.data(), values.data(), dialect.order, summary.entries);
  } catch (const BadLine& bad) {
    outcome.fault = std::to_string(bad.line) + ": " + bad.what();
  }
  return outcome;
}

// A leading space changes no line's meaning, but keeps it off the fast path.
std::string indented(std::string_view text) {
  std::string result;
  char previous = '\n';
  for (const char c : text) {
    if (previous == '\n' || (previous == '\r' && c != '\n')) result += ' ';
    result += previous = c;
  }
  return result;
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  if (size == 0) return 0;
  const int choice = data[0];
  const int order = choice % 4;
  const char separator = " ,;|"[choice / 4 % 4];
  const Dialect dialect = {.order = order,
                           .has_values = order == 0 || choice / 16 % 2 == 0,
                           .separator = separator,
                           .decimal_mark = separator != ',' && choice / 32 % 2 == 1 ? ',' : '.'};
  const std::string_view text(reinterpret_cast<const char*>(data) + 1, size - 1);

  const Outcome outcome = parse(text, dialect);
  if (outcome != parse(indented(text), dialect)) std::abort();
  const Outcome reread = parse(outcome.written, {.order = order});
  if (reread.indices != outcome.indices || reread.value_bits != outcome.value_bits) std::abort();
  return 0;
}
