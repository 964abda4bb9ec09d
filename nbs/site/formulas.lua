-- Quarto's search quotes the text of a page as it is stored, where a formula would be raw TeX. So a page stores each
-- formula as plain text, such as "k₁ ≤ 2", with its TeX in an attribute. _quarto.yml swaps them back for KaTeX.
local SMALL = {
  ["_"] = { i = "ᵢ", j = "ⱼ", k = "ₖ", m = "ₘ", n = "ₙ", p = "ₚ", t = "ₜ", x = "ₓ" },
  ["^"] = { d = "ᵈ", i = "ⁱ", j = "ʲ", k = "ᵏ", m = "ᵐ", n = "ⁿ", t = "ᵗ", x = "ˣ", ["*"] = "*" },
}

local function plain(tex)
  local formula = pandoc.Pandoc(pandoc.Math("InlineMath", (tex:gsub("\\tag%b{}", ""))))
  local _, text = pandoc.log.silence(function()
    return pandoc.write(formula, "plain", { wrap_text = "none" })
  end)
  text = text:gsub("\n", ""):gsub("([_^])%((.)%)", function(place, letter) return SMALL[place][letter] end)
  return (text:match("[$\\]") or text:match("_%(")) and "…" or text -- Pandoc has no plain form for a fraction, say
end

function Math(math)
  if FORMAT:match("html") then
    return pandoc.Span(pandoc.Math(math.mathtype, plain(math.text)), { ["data-tex"] = math.text })
  end
end
