// ttals._text: the parser and the formatter of text files. Each call works on one block, on the
// calling thread and without the GIL; Python runs several at once.
#include <pybind11/stl.h>

#include <string>
#include <string_view>

#include "bindings/arrays.hpp"
#include "text/format.hpp"
#include "text/numbers.hpp"
#include "text/rows.hpp"

namespace ttals::bindings {
namespace {

std::string_view text_of(const Array<std::uint8_t>& block) {
  return {reinterpret_cast<const char*>(block.data()), static_cast<std::size_t>(block.size())};
}

text::Dialect dialect_of(const py::tuple& fields) {
  const text::Dialect dialect = {fields[0].cast<int>(), fields[1].cast<bool>(),
                                 fields[2].cast<char>(), fields[3].cast<char>(),
                                 fields[4].cast<bool>()};
  require(dialect.order >= (dialect.has_values ? 0 : 1), "a row must have a column");
  require(dialect.has_values || !dialect.is_complex, "complex rows must have values");
  require(std::string_view(" ,;|").find(dialect.separator) != std::string_view::npos &&
              (dialect.decimal_mark == '.' || dialect.decimal_mark == ',') &&
              dialect.separator != dialect.decimal_mark,
          "unknown separator or decimal mark");
  return dialect;
}

Array<Count> to_table(const std::vector<text::Extreme>& extremes) {
  Array<Count> table({std::ssize(extremes), std::ptrdiff_t{2}});
  Count* cell = table.mutable_data();
  for (const auto [index, line] : extremes) {
    *cell++ = index;
    *cell++ = line;
  }
  return table;
}

Count capacity_for(const Array<std::uint8_t>& block, const py::tuple& fields) {
  const text::Dialect dialect = dialect_of(fields);
  return without_gil([&] { return text::capacity_for(text_of(block), dialect); });
}

// `indices` may be a span of the columns of a larger array. `parts` holds those of each value.
py::tuple parse_rows(const Array<std::uint8_t>& block, const py::tuple& fields,
                     py::array_t<Index, 0>& indices, Array<double>& parts) {
  constexpr Count kBytes = sizeof(Index);
  const text::Dialect dialect = dialect_of(fields);
  const Count count = parts.size() / dialect.parts();
  require(indices.ndim() == 2 && indices.shape(0) == dialect.order && indices.shape(1) == count &&
              (indices.size() == 0 || count == 1 || indices.strides(1) == kBytes),
          "expected a contiguous row of indices for each mode");
  const text::Columns columns = {indices.mutable_data(), indices.strides(0) / kBytes,
                                 parts.mutable_data(), count};
  try {
    const text::Summary summary =
        without_gil([&] { return text::parse_rows(text_of(block), dialect, columns); });
    return py::make_tuple(summary.entries, summary.lines, to_table(summary.lowest),
                          to_table(summary.highest));
  } catch (const text::BadLine& bad) {
    py::set_error(PyExc_ValueError, py::make_tuple(bad.line, bad.what()));
    throw py::error_already_set();
  }
}

py::list split_cells(std::string_view line, char separator) {
  std::vector<std::string_view> cells;
  text::split_cells(line, separator, cells);
  py::list result;
  for (const std::string_view cell : cells) result.append(py::bytes(cell));
  return result;
}

py::bytes format_rows(const Array<Index>& indices, const Array<double>& values) {
  require(indices.ndim() == 2 && indices.shape(1) == values.size(),
          "indices must have a column for each value");
  const int order = static_cast<int>(indices.shape(0));
  return without_gil(
      [&] { return text::format_rows(indices.data(), values.data(), order, values.size()); });
}

}  // namespace

PYBIND11_MODULE(_text, module) {
  module.attr("MAX_LINE_BYTES") = text::kMaxLineBytes;
  module.def("capacity_for", capacity_for);
  module.def("parse_rows", parse_rows, py::arg(), py::arg(), py::arg().noconvert(),
             py::arg().noconvert());
  module.def("split_cells", split_cells);
  module.def("parse_number", text::parse_number);
  module.def("format_rows", format_rows);
}

}  // namespace ttals::bindings
