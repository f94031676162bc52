package clock

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"unsafe"
)

// The functions that the reader stub stands in for.
const (
	callClockGettime = iota
	callGettimeofday
	callTime
	calls
)

var callNames = [calls]string{"clock_gettime", "gettimeofday", "time"}

const (
	endMark    = 0x0b0f0b0f0b0f0b0f // four undefined instructions
	entryBytes = 48
)

func stubs() (reader, mapper *byte)

// code returns the machine code from start up to its end mark.
func code(start *byte) []byte {
	mark := binary.LittleEndian.AppendUint64(nil, endMark)
	for length := len(mark); ; length++ {
		if text, found := bytes.CutSuffix(unsafe.Slice(start, length), mark); found {
			return text
		}
	}
}

// A patch says what to write where in the vDSO, which is the same in every 64-bit
// process. All places are offsets from its start. The code goes in the unused
// end of the last page: an entry for each call, the reader, then the mapper.
type patch struct {
	reader, mapper []byte
	entriesAt      uint64
	realClock      uint64
	edits          map[uint64][]byte // to the ELF tables
}

func (p *patch) readerAt() uint64 { return p.entriesAt + calls*entryBytes }
func (p *patch) mapperAt() uint64 { return p.readerAt() + uint64(len(p.reader)) }

func planPatch(image []byte) (*patch, error) {
	file, err := elf.NewFile(bytes.NewReader(image))
	if err != nil {
		return nil, fmt.Errorf("cannot read the vDSO: %w", err)
	}
	symbols, err := file.DynamicSymbols()
	if err != nil {
		return nil, fmt.Errorf("cannot read the vDSO's symbols: %w", err)
	}
	reader, mapper := stubs()
	p := &patch{reader: code(reader), mapper: code(mapper), edits: map[uint64][]byte{}}
	p.entriesAt = uint64(len(image)-calls*entryBytes-len(p.reader)-len(p.mapper)) &^ 15
	for _, segment := range file.Progs {
		if segment.Vaddr != segment.Off || segment.Off+segment.Filesz > p.entriesAt {
			return nil, errors.New("this kernel's vDSO has no room for the patch")
		}
	}
	p.giveUpSections(image)
	table := file.SectionByType(elf.SHT_DYNSYM).Offset
	for i, symbol := range symbols {
		call := slices.Index(callNames[:], strings.TrimPrefix(symbol.Name, "__vdso_"))
		if call < 0 {
			continue
		}
		if call == callClockGettime {
			p.realClock = symbol.Value
		}
		// DynamicSymbols leaves out the table's first, empty entry.
		at := table + uint64(i+1)*elf.Sym64Size + uint64(unsafe.Offsetof(elf.Sym64{}.Value))
		p.edits[at] = binary.LittleEndian.AppendUint64(nil, p.entriesAt+uint64(call)*entryBytes)
	}
	switch {
	case p.realClock == 0:
		return nil, errors.New("this kernel's vDSO has no clock_gettime")
	case p.realClock >= p.entriesAt:
		return nil, errors.New("this process's own clock is already skewed")
	}
	return p, nil
}

// giveUpSections disowns the section headers if the code overwrites them. No loader reads them.
func (p *patch) giveUpSections(image []byte) {
	var header elf.Header64
	_, _ = binary.Decode(image, binary.LittleEndian, &header) // elf.NewFile has read it already
	if header.Shoff+uint64(header.Shnum)*uint64(header.Shentsize) > p.entriesAt {
		header.Shoff, header.Shnum, header.Shstrndx = 0, 0, 0
		p.edits[0], _ = binary.Append(nil, binary.LittleEndian, header)
	}
}

// entries returns the code that loads the reader's registers for each call.
func (p *patch) entries(vdso, page uint64) []byte {
	text := make([]byte, calls*entryBytes)
	for call := range uint32(calls) {
		e := text[call*entryBytes:][:0]
		e = append(e, 0xf3, 0x0f, 0x1e, 0xfa)                                         // endbr64
		e = binary.LittleEndian.AppendUint32(append(e, 0xb8), call)                   // mov eax
		e = binary.LittleEndian.AppendUint64(append(e, 0x49, 0xba), vdso+p.realClock) // mov r10
		e = binary.LittleEndian.AppendUint64(append(e, 0x49, 0xbb), page)             // mov r11
		const jumpBytes = 5
		binary.LittleEndian.AppendUint32(append(e, 0xe9), (calls-call)*entryBytes-uint32(len(e))-jumpBytes)
	}
	return text
}

// ownVDSO returns a copy of this process's vDSO.
func ownVDSO() ([]byte, error) {
	maps, err := os.ReadFile("/proc/self/maps")
	if err != nil {
		return nil, err
	}
	for line := range strings.Lines(string(maps)) {
		var start, end int64
		if !strings.HasSuffix(line, " [vdso]\n") {
			continue
		}
		if _, err := fmt.Sscanf(line, "%x-%x", &start, &end); err != nil {
			return nil, err
		}
		memory, err := os.Open("/proc/self/mem")
		if err != nil {
			return nil, err
		}
		defer memory.Close()
		image := make([]byte, end-start)
		_, err = memory.ReadAt(image, start)
		return image, err
	}
	return nil, errors.New("this kernel gives processes no vDSO")
}
