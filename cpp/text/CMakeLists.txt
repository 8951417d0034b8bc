option(TTALS_FUZZ "Build the text parser's libFuzzer target (needs Clang)" OFF)

set(text_sources cells.cpp format.cpp numbers.cpp rows.cpp)

if(TTALS_PYTHON)
  ttals_add_module(_text ../bindings/text.cpp ${text_sources})
  set_source_files_properties(../bindings/text.cpp PROPERTIES COMPILE_OPTIONS -O1)
endif()

if(TTALS_FUZZ)
  set(fuzz_flags -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all)
  add_executable(fuzz_text fuzz.cpp ${text_sources})
  target_link_libraries(fuzz_text PRIVATE ttals_options)
  target_compile_options(fuzz_text PRIVATE -g ${fuzz_flags})
  target_link_options(fuzz_text PRIVATE ${fuzz_flags})
endif()
