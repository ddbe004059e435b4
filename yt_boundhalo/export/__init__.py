"""Halos, merger trees and cut-outs in the formats of other tools."""
