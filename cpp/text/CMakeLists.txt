set(text_sources cells.cpp format.cpp numbers.cpp rows.cpp)

if(TTALS_PYTHON)
  ttals_add_module(_text ${text_sources} ../bindings/text.cpp)
  target_link_libraries(_text PRIVATE ttals_system)
  # The bindings hold no hot loops, and compile sooner unoptimised.
  set_source_files_properties(../bindings/text.cpp PROPERTIES COMPILE_OPTIONS ${gnu}-O0)
endif()

if(TTALS_FUZZ)
  ttals_add_fuzzer(fuzz_text "ttals_options;ttals_system" fuzz.cpp ${text_sources})
endif()
