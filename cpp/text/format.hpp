// Writing entries as the rows of a FROSTT file.
#pragma once

#include <string>

#include "core/types.hpp"

namespace ttals::text {

// `indices` is (order, count) and counts from 0; the rows count from 1. Each value gets the fewest
// digits that read back to the same bits.
std::string format_rows(const Index* indices, const double* values, int order, Count count);

}  // namespace ttals::text
