package model

import (
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/copse-mesh/copse/internal/wire"
)

const withheld = "[withheld]"

// Impersonal is a sentence as a disk may hold it, or a viewer see it. One that names a host by its MAC loses that, and any address.
func Impersonal(text string) string {
	words, namesHost := strings.Split(text, " "), false
	for i, word := range words {
		bare := strings.Trim(word, "(),;")
		_, notMAC := net.ParseMAC(bare)
		isMAC := notMAC == nil && strings.Count(bare, ":") == 5 // it takes other forms too, such as a router's id
		if _, notAddress := netip.ParseAddr(bare); isMAC || notAddress == nil {
			words[i], namesHost = strings.Replace(word, bare, withheld, 1), namesHost || isMAC
		}
	}
	if !namesHost {
		return text
	}
	return strings.Join(words, " ")
}

func impersonalReport(report wire.Report) wire.Report {
	report.Problems = slices.Clone(report.Problems)
	for i, text := range report.Problems {
		report.Problems[i] = Impersonal(text)
	}
	return report
}
