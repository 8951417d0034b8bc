from ttals._base.system import map_file, read_at


def test_reading_and_mapping_leave_the_position_of_a_file_alone(tmp_path):
    with open(tmp_path / "file", "w+b", buffering=0) as file:
        file.write(b"\r\n\x1a3456")
        assert read_at(file.fileno(), 4, 0) == b"\r\n\x1a3"
        assert read_at(file.fileno(), 9, 5) == b"56"
        assert read_at(file.fileno(), 9, 99) == b""
        with map_file(file.fileno()) as mapped:
            assert mapped[3:] == b"3456"
        assert file.tell() == 7
