package durable

import (
	"bytes"
	"os"
)

const (
	pageSize = 4096
	// sectorSize is the most that a disk writes in one piece.
	sectorSize = 512
)

type page [pageSize]byte

// A pageNumber is a place in a pageStore. Zero stands for a page of zeros, which takes no room.
type pageNumber uint32

// A pageStore keeps the old content of dirty pages in a file.
type pageStore struct {
	file *os.File
	last pageNumber
	free []pageNumber
}

var zeroPage page

func newPageStore(path string) (*pageStore, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	return &pageStore{file: file}, err
}

func (s *pageStore) put(p *page) (pageNumber, error) {
	if bytes.Equal(p[:], zeroPage[:]) {
		return 0, nil
	}
	if len(s.free) == 0 {
		s.last++
		s.free = append(s.free, s.last)
	}
	number := s.free[len(s.free)-1]
	s.free = s.free[:len(s.free)-1]
	_, err := s.file.WriteAt(p[:], int64(number-1)*pageSize)
	return number, err
}

func (s *pageStore) get(number pageNumber, p *page) error {
	if number == 0 {
		*p = zeroPage
		return nil
	}
	_, err := s.file.ReadAt(p[:], int64(number-1)*pageSize)
	return err
}

func (s *pageStore) drop(number pageNumber) {
	if number != 0 {
		s.free = append(s.free, number)
	}
}
